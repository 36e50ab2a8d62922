<?xml version="1.0"?>
<scenario name="a client that sets up a session, and places a call on it (TS 24.379 8.2.1, 11.1.1.2.2.1)">
  <send retrans="500"><![CDATA[
    INVITE {{.Service}} SIP/2.0
    {{template "via"}}
    From: <{{.Identity}}>;tag=sipp
    To: <{{.Service}}>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    {{template "contact"}}
    {{template "service"}}
    Supported: timer
    Session-Expires: 1800
    P-Asserted-Identity: <{{.Identity}}>
    Content-Length: [len]
    {{template "offer" .}}
  ]]></send>
  <recv response="100" optional="true"/>
  {{/* §8.2.2 */}}
  <recv response="200" rrs="true"><action>
      {{field "Require" "timer"}}
      {{field "Supported" "norefersub"}}
      {{template "read-sdp"}}
      <ereg regexp="sip:[^>]*" search_in="hdr" start_line="true" header="Contact:" check_it="true" assign_to="session"/>
      <ereg regexp="tag=([^;]*)" search_in="hdr" start_line="true" header="To:" check_it="true" assign_to="seen,tag"/>
  </action></recv>
  <Reference variables="format,attributes"/>
  {{template "ack"}}

  {{/* SIPp takes what follows the three slashes for its own Call-ID. */}}
  <send retrans="500"><![CDATA[
    REFER [$session] SIP/2.0
    {{template "via"}}
    From: <{{.Identity}}>;tag=refer
    To: <[$session]>
    Call-ID: refer///[call_id]
    CSeq: 2 REFER
    {{template "contact"}}
    P-Asserted-Identity: <{{.Identity}}>
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt
    Refer-Sub: false
    Supported: norefersub
    Require: multiple-refer
    Target-Dialog: [call_id];local-tag=[$tag];remote-tag=sipp
    Refer-To: <cid:list@sipp.invalid>
    Content-ID: <list@sipp.invalid>
    Content-Disposition: recipient-list
    Content-Type: application/resource-lists+xml
    Content-Length: [len]

    <?xml version="1.0" encoding="UTF-8"?>
    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>
    <entry uri="{{.Other}}?Answer-Mode={{.Mode}}&amp;Content-Type=application%2Fvnd.3gpp.mcptt-info%2Bxml&amp;body=%3Cmcpttinfo%20xmlns%3D%22urn%3A3gpp%3Ans%3AmcpttInfo%3A1.0%22%3E%3Cmcptt-Params%3E%3Csession-type%3E{{.Kind}}%3C%2Fsession-type%3E%3C%2Fmcptt-Params%3E%3C%2Fmcpttinfo%3E"/>
    </list></resource-lists>
  ]]></send>
  <recv response="200"><action>{{field "Refer-Sub" "false"}}</action></recv>
</scenario>
